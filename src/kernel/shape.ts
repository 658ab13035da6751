// Whether a library still has what a probe declared. None of this runs a getter of an instance.
import type { Target } from './declaration';

type Holder = Record<string, unknown>;

const isHolder = (value: unknown): value is Holder => Object(value) === value;

export const valueAt = (root: unknown, path: string | undefined): unknown =>
  (path?.split('.') ?? []).reduce((holder, key) => (isHolder(holder) ? holder[key] : undefined), root);

function ownsPath(holder: unknown, [key, ...rest]: string[]): boolean {
  const field = isHolder(holder) ? Object.getOwnPropertyDescriptor(holder, key!) : undefined;
  return field !== undefined && 'value' in field && (rest.length === 0 || ownsPath(field.value, rest));
}

export const missingFields = (instance: unknown, fields: string[]): string[] =>
  fields.filter((field) => !field.split('|').some((path) => ownsPath(instance, path.split('.'))));

/** Each name that a key of `methods` stands for. */
export const namesIn = (key: string): string[] => key.replaceAll('?', '').split(/[ |]/);

export function missingMembers(holder: unknown, { at, members = [], methods = {}, getters = {} }: Target): string[] {
  if (!isHolder(holder)) return [at ?? 'its exports'];
  const required = [...members, ...Object.keys({ ...methods, ...getters }).flatMap((key) => key.split(' '))];
  return required.filter((word) => !word.endsWith('?') && !word.split('|').some((name) => name in holder));
}
