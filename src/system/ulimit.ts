import { BuildError, codeOf, messageOf, SYSTEM_HINTS } from '../events/error.js';
import { sizeText } from '../events/wording.js';
import { quietly } from './files.js';
import { readIfThere } from './stored.js';

/** Infinity if there is none, or the system does not tell. */
export function ulimit(of: 'open files' | 'address space'): number {
  const limits = quietly(() => readIfThere('/proc/self/limits')) ?? '';
  return Number(new RegExp(`^Max ${of} +(\\d+)`, 'm').exec(limits)?.[1] ?? Infinity);
}

/** The error to show in place of one that a limit of this process has caused. */
export function limitError(error: unknown, what: string): BuildError | undefined {
  if (codeOf(error) === 'EMFILE')
    return new BuildError('limit', `${what}: too many open files`, { hint: SYSTEM_HINTS.EMFILE });
  if (!/WebAssembly.*memory/i.test(messageOf(error))) return undefined;
  const most = ulimit('address space');
  // Node's HTTP parser is WebAssembly, for which V8 reserves 10 GB of addresses that it never uses.
  return new BuildError(
    'limit',
    `${what}: Node's HTTP client reserves 10 GB of address space, and ${most < Infinity ? `\`ulimit -v\` allows ${sizeText(most)}` : 'this machine refuses that'}`,
    { hint: 'set NODE_OPTIONS=--disable-wasm-trap-handler, with which it reserves none, or raise the limit' },
  );
}
