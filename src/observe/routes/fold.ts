const MAX_SEGMENTS = 8;
const ID = new RegExp(
  [
    /^(?=.*\d)[\d.,:_+-]+$/, // a number, a date or an address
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

/** Vite's own paths. Any other name with an @ is a user's or a package's. */
const LITERAL = /^@(vite|id|fs|react-refresh)$/;
const STATIC_FILE =
  /\.([cm]?[jt]sx?|css|s[ac]ss|less|map|vue|svelte|wasm|png|jpe?g|gif|webp|avif|svg|woff2?|[ot]tf|eot)$/i;

export const foldSegment = (segment: string): string =>
  segment.length > 32 || (ID.test(segment) && !LITERAL.test(segment)) ? ':id' : segment;

/** `/src/views/Home.vue` becomes `/src/*.vue`: a page's files would otherwise use up the labels. */
function foldStaticFile(path: string): string | undefined {
  const extension = STATIC_FILE.exec(path.slice(-8))?.[0].toLowerCase();
  const [, folder, more] = extension ? path.split('/', 3) : [];
  return extension && `${more === undefined ? '' : `/${foldSegment(folder!)}`}/*${extension}`;
}

/** `/users/42/files/9f1c2e7a` becomes `/users/:id/files/:id`. */
export function foldPath(path: string): string {
  const file = foldStaticFile(path);
  if (file) return file;
  const segments = path.split('/', MAX_SEGMENTS + 2).map((segment) => foldSegment(segment.split(';', 1)[0]!));
  if (segments.length > MAX_SEGMENTS + 1) segments[MAX_SEGMENTS + 1] = '*';
  return segments.join('/').replace(/(?<=.)\/$/, '');
}
