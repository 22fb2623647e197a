import protobuf from 'protobufjs';

/** The fields that we use of the Remote Execution API v2, ByteStream and long-running operations, by their numbers there. */
const DEFINITIONS = `
syntax = "proto3";

message Empty {}
message Digest { string hash = 1; int64 size = 2; }
message Status { int32 code = 1; string message = 2; }
message Property { string name = 1; string value = 2; }
message Platform { repeated Property properties = 1; }

message Command { repeated string arguments = 1; repeated string outputFiles = 3; repeated string outputDirectories = 4; Platform platform = 5; repeated string outputPaths = 7; }
message Duration { int64 seconds = 1; }
message Action { Digest command = 1; Digest inputRoot = 2; Duration timeout = 6; bool doNotCache = 7; bytes salt = 9; Platform platform = 10; }
message Node { string name = 1; Digest digest = 2; }
message Directory { repeated Node files = 1; repeated Node directories = 2; }
message Tree { Directory root = 1; }
message OutputFile { string path = 1; Digest digest = 2; }
message OutputDirectory { string path = 1; Digest tree = 3; }
message ActionResult { repeated OutputFile outputFiles = 2; repeated OutputDirectory outputDirectories = 3; int32 exitCode = 4; bytes stderrRaw = 7; Digest stderr = 8; }

message Version { int32 major = 1; int32 minor = 2; }
message UpdateCapabilities { bool enabled = 1; }
message CacheCapabilities { repeated int32 digestFunctions = 1; UpdateCapabilities update = 2; int64 largestBatch = 4; }
message ExecutionCapabilities { bool enabled = 2; }
message Capabilities { CacheCapabilities cache = 1; ExecutionCapabilities execution = 2; Version lowest = 4; Version highest = 5; }
message CapabilitiesRequest { string instance = 1; }

message ResultRequest { string instance = 1; Digest action = 2; }
message ResultUpdate { string instance = 1; Digest action = 2; ActionResult result = 3; }
message Digests { string instance = 1; repeated Digest digests = 2; }
message Blob { Digest digest = 1; bytes data = 2; Status status = 3; }
message BlobsUpdate { string instance = 1; repeated Blob blobs = 2; }
message BlobStatus { Digest digest = 1; Status status = 2; }
message BlobStatuses { repeated BlobStatus responses = 1; }
message Blobs { repeated Blob responses = 1; }

message ExecuteRequest { string instance = 1; bool skipCache = 3; Digest action = 6; }
message ExecuteResponse { ActionResult result = 1; bool isCached = 2; Status status = 3; }
message Any { bytes value = 2; }
message Operation { string name = 1; bool done = 3; Status error = 4; Any response = 5; }
message Name { string name = 1; }

message Chunk { bytes data = 10; }
message WriteRequest { string name = 1; int64 offset = 2; bool finish = 3; bytes data = 10; }
message WriteResponse { int64 committed = 1; }

message Tool { string name = 1; string version = 2; }
message RequestMetadata { Tool tool = 1; string actionId = 2; string invocationId = 3; string correlatedId = 4; }
`;

export interface Digest {
  readonly hash: string;
  readonly size: number;
}

export interface Status {
  readonly code: number;
  readonly message: string;
}

export interface ActionResult {
  readonly outputFiles: readonly { readonly path: string; readonly digest: Digest | null }[];
  readonly exitCode: number;
  readonly stderrRaw: Buffer;
  readonly stderr: Digest | null;
}

export interface Capabilities {
  readonly cache: {
    readonly digestFunctions: readonly number[];
    readonly update: { readonly enabled: boolean } | null;
    readonly largestBatch: number;
  } | null;
  readonly execution: { readonly enabled: boolean } | null;
  readonly lowest: { readonly major: number; readonly minor: number } | null;
  readonly highest: { readonly major: number; readonly minor: number } | null;
}

/** The messages that we read. A message field that was not sent is null. */
export interface Replies {
  Empty: object;
  Capabilities: Capabilities;
  ActionResult: ActionResult;
  Digests: { readonly digests: readonly Digest[] };
  BlobStatuses: { readonly responses: readonly { readonly status: Status | null }[] };
  Blobs: {
    readonly responses: readonly {
      readonly digest: Digest | null;
      readonly data: Buffer;
      readonly status: Status | null;
    }[];
  };
  Operation: {
    readonly name: string;
    readonly done: boolean;
    readonly error: Status | null;
    readonly response: { readonly value: Buffer } | null;
  };
  ExecuteResponse: { readonly result: ActionResult | null; readonly isCached: boolean; readonly status: Status | null };
  Chunk: { readonly data: Buffer };
  WriteResponse: { readonly committed: number };
}

const REAPI = '/build.bazel.remote.execution.v2';

/** Each call's service, request and reply. */
export const METHODS = {
  GetCapabilities: [`${REAPI}.Capabilities`, 'CapabilitiesRequest', 'Capabilities'],
  GetActionResult: [`${REAPI}.ActionCache`, 'ResultRequest', 'ActionResult'],
  UpdateActionResult: [`${REAPI}.ActionCache`, 'ResultUpdate', 'ActionResult'],
  FindMissingBlobs: [`${REAPI}.ContentAddressableStorage`, 'Digests', 'Digests'],
  BatchUpdateBlobs: [`${REAPI}.ContentAddressableStorage`, 'BlobsUpdate', 'BlobStatuses'],
  BatchReadBlobs: [`${REAPI}.ContentAddressableStorage`, 'Digests', 'Blobs'],
  Execute: [`${REAPI}.Execution`, 'ExecuteRequest', 'Operation'],
  WaitExecution: [`${REAPI}.Execution`, 'Name', 'Operation'],
  CancelOperation: ['/google.longrunning.Operations', 'Name', 'Empty'],
  Read: ['/google.bytestream.ByteStream', 'Name', 'Chunk'],
  Write: ['/google.bytestream.ByteStream', 'WriteRequest', 'WriteResponse'],
} as const;

export type Method = keyof typeof METHODS;
export type ReplyTo<M extends Method> = Replies[(typeof METHODS)[M][2]];

const { root } = protobuf.parse(DEFINITIONS, { keepCase: true });

/** A digest is of the canonical form, in which no field holds its default value. */
function withoutDefaults(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutDefaults);
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([name, each]) => (each ? [[name, withoutDefaults(each)]] : [])),
  );
}

export function encode(type: string, message: object): Buffer {
  const bytes = root
    .lookupType(type)
    .encode(withoutDefaults(message) as object)
    .finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function decode<T extends keyof Replies>(name: T, bytes: Buffer): Replies[T] {
  const type = root.lookupType(name);
  return type.toObject(type.decode(bytes), { longs: Number, defaults: true, arrays: true }) as Replies[T];
}
