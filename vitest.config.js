import { readFileSync } from 'node:fs';
import { defineConfig } from 'vitest/config';

const { version } = JSON.parse(readFileSync(new URL('package.json', import.meta.url), 'utf8'));

export default defineConfig({
  define: { BUILDCREATOR_VERSION: JSON.stringify(version) },
  plugins: [
    {
      name: 'bash',
      transform: (text, file) => (file.endsWith('.bash') ? `export default ${JSON.stringify(text)}` : undefined),
    },
  ],
  test: {
    include: ['test/**/*.test.js'],
    setupFiles: ['test/rig/matchers.js'],
    // These only catch a hang. No test judges speed.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    maxWorkers: 2,
  },
});
