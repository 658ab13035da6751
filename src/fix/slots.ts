// Asks a call's types where a signal goes.
import type { Checked, Node, Type } from './compiler/types';

const CALL_SIGNATURES = 0;
/** The properties in which a library may keep its options. */
const HOLDS_OPTIONS = /(options|opts|config|init|^request)$/i;
const PRIMITIVES = ['StringLike', 'NumberLike', 'BooleanLike', 'Undefined', 'Null', 'Never', 'Void', 'Any', 'Unknown'];

export interface Slot {
  argument: number;
  /** The properties that lead to it. Empty if the argument is the signal itself. */
  path: string[];
  takes: 'signal' | 'controller';
}

/** The object types that a value of this type may have. */
export function objectsIn(file: Checked, type: Type): Type[] {
  const { checker, membersOf, typeIs } = file;
  return membersOf(type)
    .flatMap((member) =>
      membersOf((typeIs(member, 'Instantiable') && checker.getBaseConstraintOfType(member)) || member),
    )
    .filter((member) => !typeIs(member, ...PRIMITIVES) && !checker.isArrayLikeType(member));
}

export const hasAll = (file: Checked, type: Type, ...names: string[]): boolean =>
  objectsIn(file, type).some((member) => names.every((name) => file.checker.getPropertyOfType(member, name)));

/** By shape, because axios and the AWS SDK declare signals of their own. */
function takenBy(file: Checked, type: Type): Slot['takes'] | undefined {
  if (hasAll(file, type, 'aborted', 'addEventListener')) return 'signal';
  return hasAll(file, type, 'signal', 'abort') ? 'controller' : undefined;
}

/** A signal that must be there, as in a `Request`, is one to read and not one to set. */
function placesIn(file: Checked, type: Type, mayNest: boolean): Omit<Slot, 'argument'>[] {
  const { checker, symbolIs } = file;
  const properties = objectsIn(file, type).flatMap((member) => checker.getPropertiesOfType(member));
  const own = properties
    .filter((property) => /signal|abort|cancel|controller/i.test(property.name) && symbolIs(property, 'Optional'))
    .flatMap((property) => {
      const declared = checker.getTypeOfSymbol(property);
      // undici leaves the type open.
      const isOpen = /^(abortS|s)ignal$/.test(property.name) && file.typeIs(declared, 'Any', 'Unknown');
      const takes = isOpen ? 'signal' : takenBy(file, declared);
      return takes ? [{ path: [property.name], takes }] : [];
    });
  if (own.length > 0 || !mayNest) return own;
  return properties
    .filter(({ name }) => HOLDS_OPTIONS.test(name))
    .flatMap((holder) =>
      placesIn(file, checker.getTypeOfSymbol(holder), false).map(({ path, takes }) => ({
        path: [holder.name, ...path],
        takes,
      })),
    );
}

/** Those of every overload, the least nested first. Only a type check can say which of them fits the arguments. */
export function slotsOf(file: Checked, call: Node): Slot[] {
  const { checker } = file;
  const signatures = objectsIn(file, checker.getTypeAtLocation(call.expression!)).flatMap((type) =>
    checker.getSignaturesOfType(type, CALL_SIGNATURES),
  );
  const slots = signatures.flatMap((signature) =>
    signature.getParameters().flatMap((parameter, argument): Slot[] => {
      const type = checker.getTypeOfSymbol(parameter);
      const takes = takenBy(file, type);
      return takes
        ? [{ argument, path: [], takes }]
        : placesIn(file, type, true).map((place) => ({ argument, ...place }));
    }),
  );
  const distinct = new Map(slots.map((slot) => [JSON.stringify(slot), slot]));
  return [...distinct.values()].toSorted((a, b) => a.path.length - b.path.length || a.argument - b.argument);
}
