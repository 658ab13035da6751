const FIELD = 'form-data; name="model"';
const MAX_PART_BYTES = 256;

/** The model that a multipart form names, from its bytes as they pass. Its files are skipped. */
export class FormFields {
  readonly fields: Map<string, unknown> = new Map();
  isDone = false;
  #part = '';

  read(bytes: Buffer): void {
    const from = this.isDone ? -1 : this.#part ? 0 : bytes.indexOf(FIELD);
    if (from < 0) return;
    this.#part += bytes.toString('latin1', from, from + MAX_PART_BYTES);
    const model = /\r\n\r\n([\w./:@-]{1,100})\r\n/.exec(this.#part)?.[1];
    if (model) this.fields.set('model', model);
    this.isDone = model !== undefined || this.#part.length >= MAX_PART_BYTES;
  }
}
