/** A map with a limit. Setting a key makes it the newest, and the oldest goes to make room. */
export class RecentMap<Key, Value> extends Map<Key, Value> {
  constructor(
    private readonly limit: number,
    private readonly onEvicted?: () => void,
  ) {
    super();
  }

  override set(key: Key, value: Value): this {
    if (!this.delete(key) && this.size >= this.limit) {
      this.delete(this.keys().next().value!);
      this.onEvicted?.();
    }
    return super.set(key, value);
  }
}
