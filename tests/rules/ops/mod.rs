//! Operators: their accounts, logins, sessions and API tokens.

mod api_tokens;
mod login_throttle;
mod operators;
