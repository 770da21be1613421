import js from "@eslint/js";
import globals from "globals";

// A page's script is map.js followed by its own file.
const MAP = "buoyhawk/report/map.js";
const FROM_THE_MAP = [
  "all", "clamp", "onZoom", "sea", "frame", "west", "north", "across", "down", "view",
  "placeOnMap", "pathOnMap", "placeLabels", "showMap",
];

export default [
  js.configs.recommended,
  {
    files: ["buoyhawk/**/*.js"],
    languageOptions: { sourceType: "script", globals: globals.browser },
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-var": "error",
      "prefer-const": "error",
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property, message: "Names stay text." })),
      ],
    },
  },
  { files: [MAP], rules: { "no-unused-vars": ["error", { varsIgnorePattern: `^(${FROM_THE_MAP.join("|")})$` }] } },
  {
    files: ["buoyhawk/**/*.js"],
    ignores: [MAP],
    languageOptions: { globals: Object.fromEntries(FROM_THE_MAP.map((name) => [name, "readonly"])) },
  },
];
