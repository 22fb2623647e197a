import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

export default ts.config(
  { ignores: ['dist', '.real-sources', '**/builder'] },
  { files: ['**/*.cjs'], languageOptions: { sourceType: 'commonjs' } },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  // Archives, patches and terminals are made of control characters.
  { rules: { 'no-control-regex': 'off', eqeqeq: 'error', 'prefer-const': ['error', { destructuring: 'all' }] } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/unbound-method': 'off',
      'no-console': 'error',
      'prefer-const': ['error', { destructuring: 'all' }],
    },
  },
  {
    files: ['test/**'],
    rules: {
      // Vitest takes a test's fixtures from the pattern of its first parameter, which may be empty.
      'no-empty-pattern': 'off',
      'no-restricted-syntax': [
        'error',
        {
          selector: 'ExpressionStatement > AwaitExpression > CallExpression[callee.property.name="run"]',
          message: 'This ignores the exit status. Write expect(await project.run()).toSucceed() or .toFailWith().',
        },
      ],
    },
  },
);
