/** The statement's first word, past any comment. */
export const verbOf = (sql: unknown): string | undefined =>
  typeof sql === 'string'
    ? /^(?:[\s(]|\/\*(?:[^*]|\*(?!\/))*\*\/|--[^\n]*\n)*([a-z]{2,12})\b/i.exec(sql.slice(0, 1000))?.[1]!.toUpperCase()
    : undefined;

/** Whether a transaction is open after this statement. Undefined if the statement does not change that. */
export function opensTransaction(verb: string | undefined, sql: unknown): boolean | undefined {
  if (verb === 'BEGIN' || verb === 'START') return true;
  const ends = verb === 'COMMIT' || verb === 'END' || verb === 'ROLLBACK' || verb === 'ABORT';
  return ends ? /\bto\b|\band chain\b/i.test(String(sql)) : undefined;
}

/** These only close what the statement before them did. */
export const isClosing = (verb: string | undefined): boolean =>
  /^(COMMIT|END|ROLLBACK|ABORT|RELEASE)$/.test(verb ?? '');
