import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { spawnUnderAgent, whyNotStarted } from '../check/service';

const PASSED_ON = ['SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGHUP', 'SIGUSR2'] as const;
const COMMAND_NOT_FOUND = 127;

/** Returns the service's exit code, or ends this process by the signal that ended the service. */
export function runCommand(command: string[]): Promise<number> {
  const child = spawnUnderAgent(command, { stdio: 'inherit' });
  for (const name of PASSED_ON) {
    // A terminal sends these two to the service itself, and a second Ctrl-C often means "quit at once".
    const fromTerminal = (name === 'SIGINT' || name === 'SIGQUIT') && isatty(0);
    process.on(name, () => fromTerminal || child.kill(name));
  }
  return new Promise((resolve) => {
    child.on('error', (error) => {
      process.stderr.write(`postcancel: ${whyNotStarted(command[0]!, error)}\n`);
      resolve(COMMAND_NOT_FOUND);
    });
    child.on('exit', (code, signal) => {
      if (signal) process.removeAllListeners(signal).kill(process.pid, signal);
      resolve(signal ? 128 + constants.signals[signal] : code!);
    });
  });
}
