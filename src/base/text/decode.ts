/** UTF-8, or UTF-16 either way round, with or without a byte-order mark. JSON starts with ASCII, which gives it away. */
export function encodingOfJson(bytes: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return 'utf-16be';
  return (bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0 ? 'utf-16le' : 'utf-8';
}

/** With its byte-order mark. It throws for bytes that are not in that encoding. */
export function decodeJson(bytes: Buffer): string {
  const encoding = encodingOfJson(bytes);
  if (encoding === 'utf-8') return new TextDecoder(encoding, { fatal: true, ignoreBOM: true }).decode(bytes);
  return (encoding === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
}
