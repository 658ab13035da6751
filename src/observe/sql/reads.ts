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

/** Names that have a list of columns, and so look like calls: `AS t(id)`, `(...) t(id)` and `WITH t(id) AS (SELECT`. */
const COLUMNS = String.raw`\b\w+ ?\( ?\w+( ?, ?\w+)* ?\)`;
const ALIAS = new RegExp(
  String.raw`(?<=\bas )${COLUMNS}|${COLUMNS}(?= ?as( not)?( materialized)? ?\( ?(select|values|with)\b)`,
  'gi',
);
const BARE_ALIAS = new RegExp(String.raw`(?<=\) ?|\bordinality )${COLUMNS}`, 'gi');
/** After the brackets of these comes an expression, and no alias. */
const LEADS_TO_EXPRESSION = /\b(distinct on|operator|top) ?\(/i;

/** The statement without its comments and strings, if it is one query that takes no lock and assigns nothing. */
export function bareQuery(sql: unknown): string | undefined {
  if (typeof sql !== 'string' || sql.length > MAX_LENGTH || !READING_VERB.test(verbOf(sql) ?? '')) return undefined;
  const bare = sql
    .replace(COMMENT_OR_QUOTED, (found) => (/^["`]/.test(found) ? 'quoted' : ' '))
    .replaceAll(/\s+/g, ' ');
  return NOT_PLAIN.test(bare) ? undefined : bare;
}

/** Whether a statement surely changes nothing. What cannot be told is taken to be a write. */
export function isPlainRead(sql: unknown): boolean {
  let bare = bareQuery(sql)?.replace(ALIAS, 'alias');
  if (bare === undefined) return false;
  if (!LEADS_TO_EXPRESSION.test(bare)) bare = bare.replace(BARE_ALIAS, ' alias');
  return [...bare.matchAll(/(?<![\w.$])([\w.$]+) ?\(/g)].every(([, name]) =>
    HARMLESS_BEFORE_BRACKET.test(name!.replace(/^pg_catalog\./i, '')),
  );
}
