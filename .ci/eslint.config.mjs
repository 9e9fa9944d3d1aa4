import js from "@eslint/js";

const globals = { document: "readonly", Element: "readonly", HTMLElement: "readonly" };

export default [{ ...js.configs.recommended, languageOptions: { sourceType: "script", globals } }];
