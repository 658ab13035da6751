/** A response, as far as its client shows it. No method throws. */
export interface Reply {
  readonly status: number;
  header(name: string): string | undefined;
  /** Its buffers are full, because nobody reads them. */
  isStalled(): boolean | undefined;
  bytesRead(): number | undefined;
  /** For a probe that passes on the body's chunks only when it is asked to. */
  listen?(): void;
}
