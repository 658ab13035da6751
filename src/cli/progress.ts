const FRAMES = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const CLEAR_LINE = '\r\u001B[K';

export interface Progress {
  show(message: string): void;
  stop(): void;
}

export const isTerminal = (stream: NodeJS.WriteStream): boolean => stream.isTTY && process.env.TERM !== 'dumb';

/** On standard error: a spinner in a terminal, and one plain line for each step anywhere else. */
export function startProgress(): Progress {
  const { stderr } = process;
  if (!isTerminal(stderr)) return { show: (message) => void stderr.write(`${message}\n`), stop() {} };
  const startedAt = performance.now();
  let current = '';
  let frame = 0;
  const timer = setInterval(() => {
    const line = `${FRAMES[frame++ % FRAMES.length]} ${current} (${((performance.now() - startedAt) / 1000).toFixed(1)} s)`;
    stderr.write(CLEAR_LINE + line.slice(0, (stderr.columns || 80) - 1));
  }, 100);
  return {
    show: (message) => void (current = message),
    stop() {
      clearInterval(timer);
      stderr.write(CLEAR_LINE);
    },
  };
}
