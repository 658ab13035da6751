import type { Breaker } from '../../../base/diagnostics/breaker';
import { countFault } from '../../../base/diagnostics/faults';
import type { Task } from '../../../ledger/task';
import { asAgent, type Context } from '../../../runtime/context/context';
import { onLibrary } from '../../../runtime/patching/libraries';
import { asCleanup, patchDelegated } from '../../tasks/delegated';
import { newTask } from '../../tasks/open';
import { onSocketUser } from '../../tasks/socket-users';

/** A click, a keystroke or a script in the page may submit a form. These only load, look, wait or set the page up. */
const READING =
  /^(goto|go(Back|Forward)|(set)?content|pdf|screenshot|title|waitFor.*|new(Page|Context)|createBrowserContext|(set|emulate)(Viewport.*|Media.*|UserAgent|ExtraHTTPHeaders)|addStyleTag|querySelector.*|inner(Text|HTML)|textContent|getAttribute|\$\$?)$/i;
/** A browser that is launched is a child process, and the rest is Playwright's own bookkeeping. */
const NO_TASK = /^(launch|connect|_|waitForEventInfo|updateSubscription|continue|fulfill|abort)/;

const ON_FRAME =
  'goto setContent content title evaluate evaluateHandle $ $$ $eval $$eval click type select addScriptTag addStyleTag waitForSelector waitForFunction waitForNavigation';
const PUPPETEER = {
  CdpBrowser: 'newPage createBrowserContext close',
  CdpBrowserContext: 'newPage close',
  CdpFrame: ON_FRAME,
  CdpPage: `${ON_FRAME} pdf screenshot reload goBack goForward setViewport setUserAgent emulateMediaType waitForNetworkIdle waitForRequest waitForResponse close`,
};

function describe(context: Context, library: string, method: string): Task | undefined {
  if (NO_TASK.test(method)) return undefined;
  const task = Object.assign(newTask(context, 'browser', library), { operation: method, reads: READING.test(method) });
  if (method !== 'close') return task;
  // The browser takes a while to fail what was under way on the page.
  for (const open of task.request.tasks?.filter(({ kind, keptByScope }) => kind === 'browser' && !keptByScope) ?? [])
    open.end('aborted');
  return asCleanup(task);
}

export function install(breaker: Breaker): void {
  const patchPuppeteer = breaker.guard((classes: Record<string, { prototype: object } | undefined>) => {
    for (const [name, methods] of Object.entries(PUPPETEER))
      for (const method of classes[name] ? methods.split(' ') : [])
        patchDelegated(classes[name]!.prototype, method, breaker, (context) => describe(context, 'puppeteer', method));
  });
  onLibrary('puppeteer-core/lib/cjs/puppeteer/cdp/cdp.js', patchPuppeteer);
  onSocketUser(/^file:.*\/puppeteer-core\/lib\/(esm\/)?puppeteer\//, ([folder]) => {
    asAgent(() => import(`${folder}cdp/cdp.js`)).then(patchPuppeteer, (error) => countFault(breaker.name, error));
  });
  onLibrary(
    'playwright-core/index.js',
    breaker.guard(({ chromium }: { chromium: { _connection: object } }) =>
      patchDelegated(
        Object.getPrototypeOf(chromium._connection) as object,
        'sendMessageToServer',
        breaker,
        (context, args) => describe(context, 'playwright', String(args[1])),
      ),
    ),
  );
}
