/** Reads one kind of value. `parse` gives undefined for text that it cannot read. */
export interface ValueType<T> {
  expected: string;
  /** Its text is never repeated in a warning. */
  isSecret?: boolean;
  parse(text: string): T | undefined;
}

export interface PortRange {
  first: number;
  last: number;
}

const YES = /^(true|1|yes|y|on|enabled?)$/i;
const NO = /^(false|0|no|n|off|none|disabled?)$/i;
const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, sec: 1000, m: 60_000, min: 60_000, h: 3_600_000 };
const DAY_MS = 86_400_000;

/** Drops the spaces, quotes and carriage return that shells and `.env` files leave around a value. */
export function tidy(text: string): string {
  const trimmed = text.trim();
  return /^(["'`]).*\1$/s.test(trimmed) ? trimmed.slice(1, -1).trim() : trimmed;
}

const withoutDigitGroups = (text: string): string => text.replace(/(?<=\d)[_, ](?=\d{3}(?!\d))/g, '');

export const text: ValueType<string> = { expected: 'text', parse: (value) => value };

export const flag: ValueType<boolean> = {
  expected: 'true or false',
  parse: (value) => (YES.test(value) ? true : NO.test(value) ? false : undefined),
};

export const count: ValueType<number> = {
  expected: 'a whole number above 0',
  parse(value) {
    const digits = withoutDigitGroups(value);
    return /^[1-9]\d{0,8}$/.test(digits) ? Number(digits) : undefined;
  },
};

export function duration(leastMs: number): ValueType<number> {
  return {
    expected: `a time from ${leastMs} ms to one day, such as 250 or 10s`,
    parse(value) {
      const [, amount, unit = 'ms'] = /^(\d+(?:\.\d+)?)\s*([a-z]+)?$/i.exec(withoutDigitGroups(value)) ?? [];
      const ms = Number(amount) * (UNIT_MS[unit.toLowerCase()] ?? NaN);
      return ms >= leastMs && ms <= DAY_MS ? ms : undefined;
    },
  };
}

export const ports: ValueType<PortRange | 'off'> = {
  expected: 'a port from 1 to 65535, a range of up to 256 such as 19464-19471, or off',
  parse(value) {
    if (value !== '0' && NO.test(value)) return 'off';
    const [, from, to = from] = /^(\d+)(?:\s*-\s*(\d+))?$/.exec(value) ?? [];
    const [first, last] = [Number(from), Number(to)];
    return first >= 1 && last >= first && last <= 65_535 && last - first < 256 ? { first, last } : undefined;
  },
};

export const host: ValueType<string> = {
  expected: 'an IP address or a host name, with no scheme or port',
  parse(value) {
    const bare = value.replace(/^\[(.*)\]$/, '$1');
    return /^[\w.-]+$/.test(bare) || /^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(bare) ? bare : undefined;
  },
};

export const list: ValueType<string[]> = {
  expected: 'a comma-separated list',
  parse: (value) =>
    value
      .split(/(?<!\\),/)
      .map((item) => item.replace(/^[\s"']+|[\s"']+$/g, ''))
      .filter(Boolean),
};

export const templates: ValueType<string[]> = {
  expected: 'a comma-separated list of templates that each begin with a slash, such as /img/:size/*',
  parse(value) {
    const items = list.parse(value)!;
    return items.every((item) => item.startsWith('/')) ? items : undefined;
  },
};

export const keepPatterns: ValueType<string[]> = {
  expected: 'a comma-separated list of routes, targets, or pairs such as /orders->audit.internal',
  parse(value) {
    const items = list.parse(value)!;
    return items.some((item) => /^->|->$|->.*->/.test(item)) ? undefined : items;
  },
};

export const keys: ValueType<string[]> = {
  expected: 'up to four keys of 16 characters or more, with commas between them',
  isSecret: true,
  parse(value) {
    const items = list.parse(value)!;
    return items.length <= 4 && items.every((item) => item.length >= 16) ? items : undefined;
  },
};

export const routePatterns: ValueType<string[]> = {
  expected: 'a comma-separated list of routes, such as /v1/chat/*, or * for all',
  parse: (value) => (NO.test(value) ? [] : YES.test(value) ? undefined : list.parse(value)),
};

export const STOP_KINDS = ['llm', 'http', 'db', 'process', 'interval', 'stream'] as const;
export type StopKind = (typeof STOP_KINDS)[number];

export const stopKinds: ValueType<StopKind[]> = {
  expected: `a comma-separated list of ${STOP_KINDS.join(', ')}`,
  parse(value) {
    const kinds = list.parse(value.toLowerCase())!.map((item) => STOP_KINDS.find((kind) => kind === item));
    return kinds.every((kind) => kind !== undefined) ? kinds : undefined;
  },
};

export const percent: ValueType<number> = {
  expected: 'a number from 0 to 100',
  parse(value) {
    const amount = Number(/^(\d+(?:\.\d+)?)\s*%?$/.exec(value)?.[1]);
    return amount <= 100 ? amount : undefined;
  },
};

const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export const logLevel: ValueType<LogLevel> = {
  expected: `one of ${LOG_LEVELS.join(', ')}`,
  parse(value) {
    const name = NO.test(value) ? 'silent' : value.toLowerCase().replace(/^warning$/, 'warn');
    return LOG_LEVELS.find((level) => level === name);
  },
};

export const isLogged = (level: LogLevel, least: LogLevel): boolean =>
  LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(least);
