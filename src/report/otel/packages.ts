// The SDK's parts are taken from where `sdk-node` takes them, so they are all of its version, be that 2 or 3.
import { state } from '../../base/config/state';
import { createRequire } from '../../base/natives';
import { loadLibrary } from '../../base/own-time';
import type { SdkPackage } from '../../base/sdk-packages';
import { asExporter } from '../../runtime/context/context';

function installedSdk(): string | undefined {
  try {
    return Reflect.apply(createRequire(__filename).resolve, undefined, ['@opentelemetry/sdk-node']) as string;
  } catch {
    return undefined;
  }
}

const sdkFile = installedSdk();

export function sdkPackage<Exports>(name: SdkPackage): Exports {
  const found = loadLibrary(() =>
    asExporter(() => (sdkFile ? createRequire(sdkFile)(`@opentelemetry/${name}`) : state.bundledSdk?.(name))),
  ) as Exports | undefined;
  if (!found) throw new Error(`@opentelemetry/${name} cannot be found. In a bundle, mark postcancel as external.`);
  return found;
}
