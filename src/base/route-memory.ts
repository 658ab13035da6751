// All that the agent learns about routes, under one limit. Each concern has a table of its own in it.
import { countDrop } from './diagnostics/drops';

export const MAX_ROUTE_FACTS = 5000;

interface Fact<Value> {
  readonly table: RouteTable<Value>;
  readonly route: string;
  readonly key: string;
  value: Value;
}

/** In the order in which they were last set. Lasting facts are dropped only when there are no others. */
const passing = new Set<Fact<unknown>>();
const lasting = new Set<Fact<unknown>>();

function makeRoom(): void {
  if (passing.size + lasting.size < MAX_ROUTE_FACTS) return;
  const { table, route, key } = (passing.size > 0 ? passing : lasting).values().next().value!;
  table.delete(route, key);
  table.hasLostAny = true;
  countDrop('routes');
}

export class RouteTable<Value> {
  size = 0;
  /** The limit has dropped one of its facts. */
  hasLostAny = false;
  readonly #byRoute = new Map<string, Map<string, Fact<Value>>>();

  get(route: string, key = ''): Value | undefined {
    return this.#byRoute.get(route)?.get(key)?.value;
  }

  /** Stores a fact, or renews it. `isLasting` is for one whose loss would make a stop less safe. */
  set(route: string, key: string, value: Value, isLasting = false): Value {
    this.delete(route, key);
    makeRoom();
    const fact = { table: this, route, key, value };
    this.#byRoute.set(route, (this.#byRoute.get(route) ?? new Map<string, Fact<Value>>()).set(key, fact));
    (isLasting ? lasting : passing).add(fact);
    this.size++;
    return value;
  }

  delete(route: string, key = ''): void {
    const facts = this.#byRoute.get(route);
    const fact = facts?.get(key);
    if (!fact) return;
    facts!.delete(key);
    if (facts!.size === 0) this.#byRoute.delete(route);
    if (!passing.delete(fact)) lasting.delete(fact);
    this.size--;
  }

  routes(): Iterable<string> {
    return this.#byRoute.keys();
  }
}
