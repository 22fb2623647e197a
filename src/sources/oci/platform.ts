/** Where Go, whose names images use, differs from Node. */
const ARCHITECTURES: Readonly<Record<string, string>> = {
  x64: 'amd64',
  ia32: '386',
  ppc64: 'ppc64le',
  mipsel: 'mipsle',
};

/** Leaves out a variant that every processor of its kind has. */
export function platformText(platform: { os: string; architecture: string; variant?: string }): string {
  const text = [platform.os, platform.architecture, platform.variant].filter(Boolean).join('/');
  return text.replace(/(?<=\/amd64)\/v1$|(?<=\/arm64)\/v8(\.0)?$/, '');
}

/**
 * The platforms that this machine takes, the best first. Variants for newer processors, such as amd64/v3, are not among
 * them, so that all machines of one architecture build with the same tools.
 */
export function wantedPlatforms(): [string, ...string[]] {
  const plain = `linux/${ARCHITECTURES[process.arch] ?? process.arch}`;
  if (process.arch !== 'arm') return [plain];
  const isV6 = String((process.config.variables as { arm_version?: unknown }).arm_version) === '6';
  return isV6 ? [`${plain}/v6`, `${plain}/v5`] : [`${plain}/v7`, plain, `${plain}/v6`, `${plain}/v5`];
}
