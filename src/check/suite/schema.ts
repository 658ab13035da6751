// The file of `postcancel check --config`, as a JSON Schema. The build writes it out for editors, and it is the validator's too.
import { didYouMean } from '../../base/text/nearest';
import { type Placed, PlacedError } from './json';

export interface Schema {
  description?: string;
  type?: string | string[];
  enum?: string[];
  minimum?: number;
  minItems?: number;
  items?: Schema;
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | false;
  required?: string[];
}

const text = (description: string): Schema => ({ type: 'string', description });
const flag = (description: string): Schema => ({ type: 'boolean', description });
const amount = (description: string, type = 'number'): Schema => ({ type, minimum: 0, description });
const texts = (description: string): Schema => ({
  type: 'object',
  additionalProperties: { type: 'string' },
  description,
});
const object = (properties: Record<string, Schema>, required: string[] = []): Schema => ({
  type: 'object',
  properties,
  required,
  additionalProperties: false,
});

/** A request may set these, and so may the file, for all of its requests. */
const SHARED = {
  method: text('The default is GET, or POST with a body.'),
  headers: texts('${NAME} in a value stands for that environment variable.'),
  http2: flag('Speaks HTTP/2.'),
  insecure: flag('Accepts any TLS certificate.'),
  after: {
    ...amount('When to disconnect, in ms. A list tries each time.'),
    type: ['number', 'array'],
    items: amount('ms'),
    minItems: 1,
  },
  leave: { enum: ['sent', 'first-byte', 'mid-upload'], description: 'What "after" counts from.' },
  reset: flag('Disconnects with a TCP reset.'),
  clients: amount('How many clients disconnect at once.', 'integer'),
  maxWorkMs: amount('How much work each request may do after the disconnect.'),
  maxOrphans: amount('How many orphans or held resources it may leave.', 'integer'),
  control: flag('Fails if the disconnects hurt a client that stays.'),
  setup: text('A shell command that logs in. Each "Name: value" line that it prints is sent as a header.'),
  idleMs: amount('How long the idle service is watched first.'),
  waitMs: amount('How long a request that has already failed is watched.'),
  maxTimeMs: amount('The longest wait for the disconnect, and again for the result.'),
} satisfies Record<string, Schema>;

const REQUEST = object(
  {
    name: text('Names it in the report and the baseline. The default is its method and path.'),
    url: text("A URL, or a path under the file's own url."),
    body: { type: ['string', 'object', 'array'], description: 'Text, or a value that is sent as JSON.' },
    bodyFile: text('A file that holds the body.'),
    ...SHARED,
  },
  ['url'],
);

const KNOWN_LEAK = object(
  {
    request: text('The name of the request.'),
    kind: text('The kind of task.'),
    place: text("The leak's file, or else its package or target."),
    code: text('The text of its line.'),
  },
  ['request', 'kind', 'place'],
);

export const SCHEMA: Schema = object(
  {
    $schema: text('For editors.'),
    command: {
      type: 'array',
      items: { type: 'string' },
      minItems: 1,
      description: "Starts the service, in this file's folder.",
    },
    env: texts("Added to the command's environment."),
    url: text("The service's address, for requests that give only a path."),
    startTimeoutMs: amount('How long the service may take to listen.'),
    ...SHARED,
    requests: { type: 'array', items: REQUEST, minItems: 1 },
    baseline: {
      type: 'array',
      items: KNOWN_LEAK,
      description: 'Known leaks, which do not fail the check. --write-baseline writes it.',
    },
  },
  ['requests'],
);

const NOUNS: Record<string, string> = {
  string: 'text in quotes',
  number: 'a number',
  integer: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'an object',
};

function typesOf(value: unknown): string[] {
  if (typeof value === 'number')
    return Number.isInteger(value) ? ['number', 'integer'] : Number.isFinite(value) ? ['number'] : [];
  return [value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value];
}

export function validate({ value, from, children }: Placed, schema: Schema, path = ''): void {
  const must = (holds: boolean, what: string): void => {
    if (!holds) throw new PlacedError(`${path || 'The file'} must ${what}.`, from);
  };
  const types = [schema.type ?? []].flat();
  if (schema.enum) must(schema.enum.includes(value as string), `be one of ${schema.enum.join(', ')}`);
  else
    must(
      typesOf(value).some((type) => types.includes(type)),
      `be ${types.map((type) => NOUNS[type]).join(' or ')}`,
    );
  if (typeof value === 'number') must(value >= (schema.minimum ?? -Infinity), `be ${schema.minimum} or more`);
  if (Array.isArray(value)) must(value.length >= (schema.minItems ?? 0), 'not be empty');
  for (const [name, child] of children) {
    const { items, properties = {}, additionalProperties } = schema;
    const inner = Array.isArray(value)
      ? items
      : Object.hasOwn(properties, name)
        ? properties[name]
        : additionalProperties;
    const place = Array.isArray(value) ? `${path}[${name}]` : path ? `${path}.${name}` : name;
    if (inner === false)
      throw new PlacedError(`${place} is not a setting.${didYouMean(name, Object.keys(properties))}`, child.keyAt);
    if (inner) validate(child, inner, place);
  }
  for (const name of schema.required ?? []) must(children.has(name), `have "${name}"`);
}
