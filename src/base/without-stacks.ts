/** Runs `work`, during which new errors get no stack. `Reflect.set` does not throw where the host has frozen `Error`. */
export function withoutStacks<Result>(work: () => Result): Result {
  const hostLimit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', 0);
  try {
    return work();
  } finally {
    Reflect.set(Error, 'stackTraceLimit', hostLimit);
  }
}
