import { verbOf } from './verbs';

const MAX_LENGTH = 100_000;
const READING_VERB = /^(SELECT|WITH|VALUES|TABLE|SHOW|DESCRIBE|DESC)$/;
const COMMENT_OR_QUOTED = /--[^\n]*|\/\*(?![!M])[^]*?\*\/|'[^'\\]*'|"[^"]*"|`[^`]*`/g;
/** A change, a lock, a second statement, an assignment, or quoting that is not understood. */
const NOT_PLAIN =
  /\b(insert|update|delete|merge|into|lock|next value|for (key )?share)\b|;\s*\S|:=|['"`\\]|\$\w*\$|\/\*/i;

/** Keywords, types and built-in functions that change nothing. Any other function may. */
const HARMLESS_BEFORE_BRACKET = new RegExp(
  `^(${[
    'select|from|join|lateral|on|using|where|having|by|as|in|and|or|not|is|exists|any|all|some|values|over|filter|group',
    'union|intersect|except|distinct|case|when|then|else|between|like|ilike|limit|offset|materialized|array|row|rollup|cube',
    'index|match|against|cast|convert|numeric|decimal|varchar|char|timestamp|vector|interval',
    'count|sum|avg|min|max|(bool|bit)_(and|or)|(array|string)_\\w+|group_concat|percentile_\\w+|stddev\\w*|variance',
    'row_number|rank|dense_rank|ntile|lag|lead|(first|last|nth)_value|coalesce|nullif|greatest|least|if|ifnull',
    'lower|upper|length|(char|octet)_length|concat(_ws)?|substr(ing)?|[lrb]?trim|left|right|replace|repeat|position|split_part|regexp_\\w+|format|md5|encode|decode',
    'abs|round|floor|ceil(ing)?|mod|power|sqrt|ln|log|exp|rand(om)?',
    'now|date|year|month|day|age|extract|date_(trunc|part|format|add|sub)|datediff|to_(char|date|number|timestamp|jsonb?|tsvector|tsquery)',
    'jsonb?_(agg|arrayagg|array|array_\\w+|build_\\w+|object|object_agg|each(_text)?|extract\\w*|typeof|unquote|contains)|row_to_json',
    'unnest|generate_series|ts_rank(_cd)?|(plainto|websearch_to)_tsquery|similarity|version|pg_sleep|sleep|benchmark',
  ].join('|')})$`,
  'i',
);

/** Whether a statement surely changes nothing. What cannot be told is taken to be a write. */
export function isPlainRead(sql: unknown): boolean {
  if (typeof sql !== 'string' || sql.length > MAX_LENGTH || !READING_VERB.test(verbOf(sql) ?? '')) return false;
  const bare = sql
    .replace(COMMENT_OR_QUOTED, (found) => (/^["`]/.test(found) ? 'quoted' : ' '))
    .replaceAll(/\s+/g, ' ');
  if (NOT_PLAIN.test(bare)) return false;
  return [...bare.matchAll(/(?<![\w.$])([\w.$]+) ?\(/g)].every(([, name]) =>
    HARMLESS_BEFORE_BRACKET.test(name!.replace(/^pg_catalog\./i, '')),
  );
}

const REDIS_READ =
  /^(M?GET|GETRANGE|STRLEN|EXISTS|TYPE|P?TTL|KEYS|[HSZ]?SCAN|H(M?GET|GETALL|KEYS|VALS|LEN|EXISTS)|L(RANGE|LEN|INDEX)|S(MEMBERS|ISMEMBER|CARD|INTER|UNION|DIFF)|Z(REV)?(RANGE(BY(SCORE|LEX))?|RANK)|Z(SCORE|CARD|COUNT)|X(READ|LEN|(REV)?RANGE)|PING|ECHO|INFO|[PS]?SUBSCRIBE)$/;

export const isRedisRead = (command: string | undefined): boolean => REDIS_READ.test(command ?? '');
