/** The packages of OpenTelemetry's SDK that the agent loads, without their scope. All come with `sdk-node`. */
export type SdkPackage =
  | 'api'
  | 'sdk-node'
  | 'resources'
  | 'sdk-metrics'
  | 'exporter-zipkin'
  | `exporter-${'trace' | 'metrics'}-otlp-${'http' | 'proto' | 'grpc'}`;

/** Gives a package that has been bundled into the host, or undefined. */
export type BundledSdk = (name: SdkPackage) => unknown;
