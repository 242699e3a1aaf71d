//! FUN94 texts.
