import { closeSync, openSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { writeZip } from '../../src/archive/write-zip.ts';
import { has, test } from '../rig/project.js';

describe.skipIf(!has('unzip'))('a zip of more entries than its plain count can hold', () => {
  test('is read whole by unzip', async ({ project }) => {
    const members = Array.from({ length: 66_000 }, (_, index) => ({
      path: `d${index}`,
      kind: 'folder',
      mode: 0o755,
      time: 1e9,
      size: 0,
    }));
    const fd = openSync(project.path('many.zip'), 'w');
    await writeZip(members, fd, new AbortController().signal);
    closeSync(fd);
    expect(project.sh('unzip -tqq many.zip; unzip -Z1 many.zip | wc -l').trim()).toBe('66000');
  });
});
