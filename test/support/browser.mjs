import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { needs } from './processes.mjs';

export async function launchChromium(context) {
  const args = ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath: needs(context, 'chromium'), args });
  onTestFinished(() => browser.close());
  return browser;
}
