// Control characters, and those that reverse or break a line in a terminal.
// oxlint-disable-next-line no-control-regex
const UNPRINTABLE = /[\u0000-\u001f\u007f-\u009f\u2028-\u202e\u2066-\u2069]|\p{Surrogate}/gu;

/** Text from a request, made safe for a label, a log or a terminal. */
export function printable(text: string, maxLength = 200): string {
  const short = text.length > maxLength ? `${text.slice(0, maxLength - 1)}…` : text;
  // A slice of a string pins the whole of it, such as a URL with its query. The round trip makes a copy.
  return Buffer.from(short.replace(UNPRINTABLE, '\uFFFD')).toString();
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** Quoted, if a shell would read anything into it. */
export const shellWord = (text: string): string =>
  /^[\w./:@-]+$/.test(text) ? text : `'${text.replaceAll(/['`]/g, '*')}'`;
