import { InvalidArgumentError } from 'commander';

export interface Flags {
  readonly help?: boolean;
  readonly version?: boolean;
  readonly config?: string;
  readonly verbose?: boolean;
  readonly debug?: boolean;
  readonly quiet?: boolean;
  readonly ignoreErrors?: boolean;
  readonly keepGoing?: boolean;
  readonly C?: string;
  readonly D?: Readonly<Record<string, string>>;
  readonly jobs?: number;
  readonly dryRun?: boolean;
  readonly json?: boolean;
  readonly incremental?: boolean;
  readonly cacheDir?: string;
  readonly cacheSize?: string;
  readonly offline?: boolean;
  readonly locked?: boolean;
  readonly timeout?: number;
  readonly sign?: string;
  readonly signer?: string;
  readonly output?: string;
  readonly revision?: string;
  readonly url?: string;
  readonly to?: string;
  readonly strict?: boolean;
  readonly audit?: boolean;
  readonly sandbox?: boolean;
  /** Never set: commander gives `--no-sandbox` as `sandbox: false`. */
  readonly noSandbox?: never;
  /** False is `--no-test`, which commander never gives as `noTest`. */
  readonly test?: string | false;
  readonly noTest?: never;
  readonly variant?: readonly string[];
  readonly allowHost?: boolean;
  readonly withoutImage?: boolean;
  readonly allowStale?: boolean;
  readonly allowRerun?: boolean;
  readonly allowUntested?: boolean;
  readonly image?: string;
  readonly remoteCache?: string;
  readonly remoteExecutor?: string;
  readonly remoteReadOnly?: boolean;
  readonly remoteFallback?: boolean;
  readonly remoteTimeout?: number;
  readonly remoteInstance?: string;
  readonly remoteHeader?: readonly string[];
  readonly remoteCa?: string;
  readonly remoteCert?: string;
  readonly remoteKey?: string;
}

export interface Flag {
  readonly usage: string;
  readonly summary: string;
  /** Every target takes it. Any other flag is refused where it would do nothing. */
  readonly isCommon?: boolean;
  readonly parse?: (text: string, before: never) => unknown;
}

export const isPositiveNumber = (text: string): boolean => /^\d{1,6}(\.\d+)?$/.test(text) && Number(text) > 0;

function number(text: string): number {
  if (!isPositiveNumber(text)) throw new InvalidArgumentError('It takes a number above 0.');
  return Number(text);
}

/** A malformed -D is reported later, because commander's own message would print the value, which may be a secret. */
function define(text: string, before: Readonly<Record<string, string>> = {}): Record<string, string> {
  const cut = text.indexOf('=');
  return { ...before, [text.slice(0, Math.max(0, cut))]: text.slice(cut + 1) };
}

export const FLAGS: Readonly<Record<keyof Flags, Flag>> = {
  config: { usage: '-c, --config <file>', summary: 'the config (build.config)', isCommon: true },
  C: { usage: '-C <dir>', summary: 'run as if started in that folder', isCommon: true },
  D: { usage: '-D <name=value>', summary: 'set a variable', isCommon: true, parse: define },
  verbose: { usage: '-v, --verbose', summary: 'stream the output of scripts', isCommon: true },
  debug: { usage: '-d, --debug', summary: 'also show each command', isCommon: true },
  quiet: { usage: '-q, --quiet', summary: 'only warnings and errors', isCommon: true },
  ignoreErrors: { usage: '-i, --ignore-errors', summary: 'go on after any failure, and exit 0', isCommon: true },
  keepGoing: { usage: '-k, --keep-going', summary: 'go on with what does not need a failure' },
  json: { usage: '--json', summary: 'answer in JSON', isCommon: true },
  help: { usage: '-h, --help', summary: 'show the targets', isCommon: true },
  version: { usage: '--version', summary: 'show the version', isCommon: true },
  jobs: { usage: '-j, --jobs <n>', summary: 'run up to n jobs at once (sandboxed: the cores)', parse: number },
  sandbox: { usage: '--sandbox', summary: 'sandbox every build that does not opt out' },
  noSandbox: { usage: '--no-sandbox', summary: 'run sandboxed builds without bubblewrap' },
  test: { usage: '--test <name>', summary: 'open the system of that test' },
  noTest: { usage: '--no-test', summary: 'skip the tests, and say so in the records' },
  variant: {
    usage: '--variant <name>',
    summary: 'only this variant',
    parse: (text: string, before: string[] = []) => [...before, text],
  },
  allowHost: { usage: '--allow-host', summary: 'grant the mounts and network that the bundle asks for' },
  withoutImage: { usage: '--without-image', summary: 'leave images out, and keep their pins' },
  allowStale: { usage: '--allow-stale', summary: 'even if an input has changed since the release' },
  allowRerun: { usage: '--allow-rerun', summary: 'even if a single target made it' },
  allowUntested: { usage: '--allow-untested', summary: 'even if a test was not run' },
  image: { usage: '--image <name>', summary: 'of several images, the one whose name starts so' },
  dryRun: { usage: '-n, --dry-run', summary: 'list the steps, and touch nothing' },
  incremental: { usage: '--incremental', summary: 'redo only what a change reaches' },
  cacheDir: { usage: '--cache-dir <dir>', summary: 'where results and downloads are cached' },
  cacheSize: { usage: '--cache-size <size>', summary: 'the limit of that cache (10G)' },
  offline: { usage: '--offline', summary: 'use no network' },
  locked: { usage: '--locked', summary: 'fail if the lock file and the config disagree' },
  timeout: { usage: '--timeout <seconds>', summary: 'how long a server may stay silent (60)', parse: number },
  sign: { usage: '--sign <key>', summary: 'sign SHA256SUMS with this gpg key, and in publish each rpm' },
  signer: { usage: '--signer <fingerprint>', summary: 'fail unless this key has signed' },
  output: { usage: '-o, --output <file>', summary: 'the file to write' },
  revision: { usage: '--revision <revision>', summary: 'try this revision' },
  url: { usage: '--url <url>', summary: 'try this URL' },
  to: { usage: '--to <version>', summary: 'rewrite the source for this version, or latest' },
  strict: { usage: '--strict', summary: 'fail on warnings too' },
  audit: { usage: '--audit', summary: 'also list the sources that no scanner could match' },
  remoteCache: { usage: '--remote-cache <url>', summary: 'share results through grpc[s]://host:port' },
  remoteExecutor: { usage: '--remote-executor <url>', summary: 'run the scripts on that cluster' },
  remoteReadOnly: { usage: '--remote-read-only', summary: 'publish no result' },
  remoteFallback: { usage: '--remote-fallback', summary: 'build here if the executor cannot be reached' },
  remoteTimeout: {
    usage: '--remote-timeout <seconds>',
    summary: 'how long scripts may run on the executor',
    parse: number,
  },
  remoteInstance: { usage: '--remote-instance <name>', summary: "the server's instance name" },
  remoteHeader: {
    usage: '--remote-header <name=value>',
    summary: 'send this header',
    parse: (text: string, before: string[] = []) => [...before, text],
  },
  remoteCa: { usage: '--remote-ca <file>', summary: 'trust this CA' },
  remoteCert: { usage: '--remote-cert <file>', summary: 'present this client certificate' },
  remoteKey: { usage: '--remote-key <file>', summary: 'its private key' },
};

/** Build Creator accepted abbreviations of its long flags, such as `--conf`, so they are expanded here. */
export function expandAbbreviations(args: readonly string[]): string[] {
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  return args.map((arg, index) => {
    const [, start, value = ''] = (index < end && /^(--[a-z-]+)(=.*)?$/s.exec(arg)) || [];
    const whole =
      start &&
      ['--help', '--config', '--verbose', '--debug', '--quiet', '--ignore-errors'].find((flag) =>
        flag.startsWith(start),
      );
    return whole ? whole + value : arg;
  });
}
