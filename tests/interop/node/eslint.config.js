// ESLint's recommended rules, and a few more.
import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.nodeBuiltin },
    rules: { eqeqeq: "error", "no-shadow": "error", "no-var": "error", "prefer-const": "error" },
  },
  { files: ["api/console/*.js", "api/templates/*.js"], languageOptions: { globals: globals.browser } },
];
