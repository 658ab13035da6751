import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { needs } from './processes.mjs';

/** For Playwright's `launch`, and for Puppeteer's. The browser can reach only loopback. */
export const browserOptions = (context) => ({
  executablePath: needs(context, 'chromium'),
  args: [
    '--disable-gpu',
    '--disable-quic',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ...(process.getuid() === 0 ? ['--no-sandbox'] : []),
  ],
});

export async function launchChromium(context) {
  const browser = await chromium.launch(browserOptions(context));
  onTestFinished(() => browser.close());
  return browser;
}
