import { followSignal } from '../cancel/signals';
import { OUTLIVING, storage } from '../runtime/context/context';
import { ScopeError } from './errors';
import { nodeOf } from './place';

/** Node 20 holds the sources of `AbortSignal.any` weakly, and so would lose a timeout. */
const sourcesOf = new WeakMap<AbortSignal, AbortSignal[]>();
const NEVER = (): AbortSignal => new AbortController().signal;

/**
 * The innermost scope's signal. Outside every scope it never aborts, so a helper that a cron job shares can call it.
 * With `other`, it aborts when either of the two does.
 *
 * @example
 * await fetch(url, { signal: currentSignal(AbortSignal.timeout(5000)) });
 */
export function currentSignal(other?: AbortSignal | null): AbortSignal {
  const context = storage.getStore();
  const own = context?.scope === OUTLIVING ? undefined : nodeOf(context)?.signal;
  if (!own || !other || own === other) return own ?? other ?? NEVER();
  if (typeof other.addEventListener !== 'function')
    throw new ScopeError('POSTCANCEL_BAD_ARGUMENT', 'currentSignal takes an AbortSignal, or nothing.');
  const combined = AbortSignal.any([own, other]);
  sourcesOf.set(combined, [own, other]);
  return combined;
}

/**
 * For a library that takes a controller in place of a signal: a new one, which aborts with the innermost scope and
 * with `other`. `other` itself is never aborted, because more requests may be using it.
 *
 * @example
 * query({ prompt, options: { abortController: currentController() } });
 */
export function currentController(other?: AbortController | null): AbortController {
  const [controller, signal] = [new AbortController(), currentSignal(other?.signal)];
  sourcesOf.set(controller.signal, [signal]);
  if (signal.aborted) controller.abort(signal.reason);
  else follow(signal, new WeakRef(controller));
  controllerOf.set(controller.signal, controller);
  return controller;
}

/** A library may keep only the signal. */
const controllerOf = new WeakMap<AbortSignal, AbortController>();
const unfollow = new FinalizationRegistry<() => void>((remove) => remove());

/** Weakly, so that a signal which lives for long does not collect a listener for each call. */
function follow(signal: AbortSignal, controller: WeakRef<AbortController>): void {
  unfollow.register(
    controller.deref()!,
    followSignal(signal, () => controller.deref()?.abort(signal.reason)),
  );
}
