"""An error model of a perception stack, which renders nothing. docs/method/surrogate.md has it."""
