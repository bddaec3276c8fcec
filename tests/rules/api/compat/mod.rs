//! The routes of HEX IAM and of Tenjin's admins, and what Quorate's own routes gained for the dialects.

mod across;
mod hexiam;
mod hexiam_admin;
mod hexiam_oidc;
mod native;
mod tenjin_cmd;
