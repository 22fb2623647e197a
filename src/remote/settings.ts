/** How to reach a server. This file alone of the folder is loaded without a remote flag. */
export interface ServerSettings {
  /** `grpc://host:port` or `grpcs://host:port`. */
  readonly url: string;
  readonly instance: string;
  readonly headers: readonly (readonly [string, string])[];
  readonly ca?: Buffer;
  readonly cert?: Buffer;
  readonly key?: Buffer;
  /** How long it may stay silent. */
  readonly timeoutMs: number;
}

export interface RemoteSettings {
  readonly cache: ServerSettings;
  readonly executor?: ServerSettings;
  readonly isReadOnly: boolean;
  readonly fallsBack: boolean;
}

/** Stands for the platform among a group's inputs. A worker's tools are not this machine's, and the provenance names the executor. */
export const executorPlatform = ({ url, instance }: ServerSettings): string => `${url}${instance && `/${instance}`}`;
