import { FORMATS, streamOf } from './llm-formats.mjs';
import { startUpstream } from './upstream.mjs';

export const WHOLE = ' cat'.repeat(100);

/** A model that sends 40 of its 100 tokens at once, and the rest when the test releases it. */
export const startHeldModel = (format = FORMATS.chat) =>
  startUpstream({
    async ''(call, res) {
      const [start, rest] = streamOf(format, Array(100).fill(' cat'), 40, { input: 9 });
      res.writeHead(200, { 'content-type': format.type }).write(start);
      await call.released;
      call.answered = call.end === undefined;
      res.end(rest);
    },
  });
