/** How to reach a server. This is the only file in its folder that is loaded when no remote flag is given. */
export interface ServerSettings {
  /** `grpc://host:port` or `grpcs://host:port`. */
  readonly url: string;
  readonly instance: string;
  readonly headers: readonly (readonly [string, string])[];
  readonly ca?: Buffer;
  readonly cert?: Buffer;
  readonly key?: Buffer;
  /** How long the server may stay silent. */
  readonly timeoutMs: number;
  /** The same for the first call, which by default waits less so that a wrong address is reported within seconds. */
  readonly firstCallTimeoutMs: number;
  /** For an executor, how many seconds an action may run. Without it the server's own limit applies. */
  readonly actionTimeout?: number;
  /** For an executor, the remote cache if that is at another address. */
  readonly storage?: ServerSettings;
}

export interface RemoteSettings {
  readonly cache: ServerSettings;
  readonly executor?: ServerSettings;
  readonly isReadOnly: boolean;
  readonly fallsBack: boolean;
}

/** Names an executor in cache keys and the provenance. Its results are kept apart, since its tools are not ours. */
export const executorPlatform = ({ url, instance }: ServerSettings): string => `${url}${instance && `/${instance}`}`;
