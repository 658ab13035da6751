const MAX_SEGMENTS = 8;
const ID = new RegExp(
  [
    /^[\d.,:_+-]+$/, // a number, a date or an address
    /\d{4}/,
    /^(?=.*\d)[\da-f-]{8,}$/, // hexadecimal, or a UUID
    /^(?=(?:\D*\d+){2}).{8,}$/, // a generated id, with digits strewn in it
    /^(?=.*\d)(?=.*[A-Z])(?=.*[a-z]).{12,}$/,
    /^.{33}/,
    /[^\w.~:$-]/, // an e-mail address, or encoded text
  ]
    .map((pattern) => pattern.source)
    .join('|'),
);

/** The path of a request target, without the query, and without the scheme, credentials and host of a proxy request. */
export function pathOf(url: string): string {
  const end = url.search(/[?#]/);
  const path = end < 0 ? url : url.slice(0, end);
  return path.startsWith('/') ? path : path.replace(/^[a-z]+:\/\/[^/]*/i, '') || '/';
}

export const foldSegment = (segment: string): string => (segment.length > 32 || ID.test(segment) ? ':id' : segment);

/** `/users/42/files/9f1c2e7a` becomes `/users/:id/files/:id`. */
export function foldPath(path: string): string {
  const segments = path.split('/', MAX_SEGMENTS + 2).map((segment) => foldSegment(segment.split(';', 1)[0]!));
  if (segments.length > MAX_SEGMENTS + 1) segments[MAX_SEGMENTS + 1] = '*';
  return segments.join('/').replace(/(?<=.)\/$/, '');
}
