// Finds the change that passes the signal at one leaking place in a file, and that the file's types accept.
import { callsAt } from './calls';
import type { Checked, Compiler, Node } from './compiler/types';
import { importing } from './imports';
import { ownSignalAt } from './own-signal';
import { IS_PASSED, Passing, withSignalOn } from './passing';
import { slotsOf } from './slots';
import { applied, type Edit, textOf } from './text';

const MAX_TRIES = 6;
/** In JavaScript, reading the signal of options that have none is no fault. */
const MISSING_PROPERTY = 'TS2339';
const TAKE_WITH_SIGNAL = /^(pg|pg-pool|mysql2|knex|kysely)$/;

export interface Place {
  path: string;
  source: string;
  offset: number;
  /** The package that was seen to make the call. */
  library: string | null;
}

/** `isPassed`: the call has our signal already. */
export type Outcome = { edits: Edit[] } | { reason: string; isPassed?: boolean };

export function newErrors(before: string[], after: string[]): string[] {
  // Without the message, which may print the type of the very argument that has changed.
  const codes = before.map((error) => error.split(':', 1)[0]!);
  return after.filter((error) => {
    const place = codes.indexOf(error.split(':', 1)[0]!);
    return place < 0 || codes.splice(place, 1).length === 0;
  });
}

export function errorsIn(compile: Compiler, path: string, source: string): string[] {
  const file = compile(path, source);
  try {
    return file.errors();
  } finally {
    file.close();
  }
}

function candidatesFor(file: Checked, { path, source, library }: Place, call: Node): Edit[][] {
  const own = ownSignalAt(file, path, source, call);
  const found = TAKE_WITH_SIGNAL.test(library ?? '')
    ? [withSignalOn(file, source, call, library!, own ?? 'currentSignal()')]
    : slotsOf(file, call).map((slot) => new Passing(file, source, call, slot, own).edits());
  return found
    .filter((edits) => edits !== undefined)
    .map((edits) => {
      const names = edits.flatMap(
        ({ text }) => text.match(/\b(currentSignal|currentController|withSignal)(?=\()/g) ?? [],
      );
      return [...importing(file, path, source, [...new Set(names)].toSorted()), ...edits];
    });
}

function whyNone(file: Checked, { source, library }: Place, [call]: Node[]): string {
  if (!call) return 'No call was found at this place.';
  const callee = `\`${textOf(source, call.expression!).replaceAll(/\s+/g, '').slice(-60)}\``;
  if (TAKE_WITH_SIGNAL.test(library ?? '')) return `${callee} is not a query that returns a promise.`;
  if (file.typeIs(file.checker.getTypeAtLocation(call.expression!), 'Any'))
    return `${callee} has no types. Install ${library ? `those of ${library}` : '@types/node'}, or give the variable a type.`;
  return slotsOf(file, call).length > 0
    ? `${callee} takes a signal, but its options are not written out in this call.`
    : `By its types, ${callee} takes no signal.`;
}

function attempt(compile: Compiler, file: Checked, place: Place): Outcome {
  const { path, source, offset } = place;
  const calls = callsAt(file, offset);
  for (const call of calls) {
    const candidates = candidatesFor(file, place, call).slice(0, MAX_TRIES);
    if (candidates.length === 0) continue;
    if (IS_PASSED.test(textOf(source, call)))
      return { reason: 'It has the signal, and goes on all the same.', isPassed: true };
    const before = file.errors();
    let firstError: string | undefined;
    for (const edits of candidates) {
      const errors = newErrors(before, errorsIn(compile, path, applied(source, edits)));
      const error = errors.find((one) => !(/\.[cm]?jsx?$/.test(path) && one.startsWith(MISSING_PROPERTY)));
      if (!error) return { edits };
      firstError ??= error;
    }
    return { reason: `The change would be a type error. ${firstError}` };
  }
  return { reason: whyNone(file, place, calls) };
}

export function changeAt(compile: Compiler, place: Place): Outcome {
  const file = compile(place.path, place.source);
  try {
    return attempt(compile, file, place);
  } finally {
    file.close();
  }
}
