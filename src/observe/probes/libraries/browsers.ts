import { countFault } from '../../../base/diagnostics/faults';
import type { Plan } from '../../../kernel/call';
import type { Target } from '../../../kernel/declaration';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { asAgent, watchedContext } from '../../../runtime/context/context';
import { asCleanup, delegate, newTask } from '../../tasks/open';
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

function call(library: string, operation: string): Plan | undefined {
  const context = watchedContext();
  if (!context || NO_TASK.test(operation)) return undefined;
  const task = Object.assign(newTask(context, 'browser', library), { operation });
  if (READING.test(operation)) task.statedEffect = 'read';
  if (operation !== 'close') return delegate(context, task);
  // The browser takes a while to fail what was under way on the page.
  for (const open of task.request.tasks?.filter(({ kind, keptByScope }) => kind === 'browser' && !keptByScope) ?? [])
    open.end('aborted');
  return delegate(context, asCleanup(task));
}

const puppeteer = Object.entries(PUPPETEER).map(([className, names]): Target => ({
  package: 'puppeteer-core',
  tested: [24],
  at: `${className}.prototype`,
  methods: Object.fromEntries(names.split(' ').map((name) => [`${name}?`, () => call('puppeteer', name)])),
}));

const playwright: Target = {
  package: 'playwright-core',
  tested: [1],
  files: ['index.js'],
  at: 'chromium._connection.constructor.prototype',
  methods: { sendMessageToServer: (_, [, method]) => call('playwright', String(method)) },
};

const asCommonJs = puppeteer.map((one) => ({ ...one, files: ['lib/cjs/puppeteer/cdp/cdp.js'], mayBeAbsent: true }));

export const probe: Probe = defineProbe({
  name: 'browsers',
  targets: [...puppeteer, ...asCommonJs, playwright],
  // As an ES module, Puppeteer is found only when it first talks to its browser.
  install: () =>
    onSocketUser(/^file:.*\/puppeteer-core\/lib\/(esm\/)?puppeteer\//, ([folder]) => {
      asAgent(() => import(`${folder}cdp/cdp.js`)).then(
        (classes) => puppeteer.forEach((target) => probe.adopt(target, classes)),
        (error) => countFault(probe.name, error),
      );
    }),
});
