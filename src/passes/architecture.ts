// A package that ignores $CC puts a program for the build machine into a cross build, and nothing fails.
import { architectureNamed, ARCHITECTURES } from '../config/runs-on.js';
import { objectsIn } from './elf.js';
import type { Finding, ShippedFile } from './shipment.js';
import type { Subject } from './subject.js';

export const OTHER_PROCESSOR_HINT = 'a Makefile that sets CC itself needs `make CC="$CC"`, and configure needs --host';

const nameOf = (machine: string): string | undefined => ARCHITECTURES.find((each) => each.machine === machine)?.name;

/** None for firmware, which needs no library, and is either not executable or for no processor that runs Linux. */
export function machineOf({ elf, mode, path, bytes }: ShippedFile): string | undefined {
  const [object] = path.endsWith('.a') ? objectsIn(bytes) : [];
  if (object) return nameOf(object.machine) && object.machine;
  if (!elf || elf.kind === 'object' || elf.kind === 'symbols') return undefined;
  const isRun = elf.kind === 'library' || (mode & 0o111) !== 0;
  return elf.needed.length > 0 || (isRun && nameOf(elf.machine)) ? elf.machine : undefined;
}

export async function checkArchitecture(subject: Subject): Promise<Finding[]> {
  const { shipment } = subject;
  const { architecture } = shipment.build.runsOn;
  const code = shipment.files.flatMap((file) => {
    const machine = machineOf(file);
    return machine && shipment.answersFor(file) ? { file, machine } : [];
  });
  const dumped = architecture || code.length === 0 ? undefined : await subject.compilerTarget();
  // `configure --host` falls back on the native compiler, and then the variant's name is all that tells.
  // People call both widths `arm`.
  const { variant = '' } = shipment.build;
  const named = variant
    .split('-')
    .filter((word) => word !== 'arm')
    .map(architectureNamed)
    .find(Boolean);
  const [wanted, claim] = architecture
    ? [architectureNamed(architecture.text), `the <architecture> is ${architecture.text}`]
    : dumped
      ? [architectureNamed(dumped.split('-')[0]!), `$CC makes code for ${dumped}`]
      : [named, `its variant is named ${variant}`];
  const others = code.filter(({ machine }) => wanted && machine !== wanted.machine);
  const findings = others.map(({ file, machine }) => ({
    ...{ code: 'architecture', kind: machine, file, isError: architecture !== undefined, at: architecture?.at },
    says: `is for ${nameOf(machine) ?? 'another processor'}, but ${claim}`,
    hint: `${OTHER_PROCESSOR_HINT}; a build that makes a tool for the build machine can have an <architecture> of its own`,
  }));
  return architecture ? findings : [...findings, ...mixedIn(subject)];
}

/** Only a warning, since a toolchain ships both kinds. */
function mixedIn({ shipment }: Subject): Finding[] {
  const linked = shipment.binaries.filter(({ place, elf }) => place.installedAt && elf.needed.length > 0);
  const other = linked.find(({ elf }) => elf.machine !== linked[0]!.elf.machine);
  if (!other) return [];
  const says = `and ${other.shown} are for different processors, in the prefix of ${shipment.build.name}`;
  return [
    { code: 'mixed-processors', file: linked[0]!, isError: false, isOfPair: true, says, hint: OTHER_PROCESSOR_HINT },
  ];
}
