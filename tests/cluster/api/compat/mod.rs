//! The routes of HiveMatrix Core, Tenjin and HEX IAM, and what Quorate's own routes gained for them.

mod across;
mod cast;
mod hexiam;
mod hexiam_admin;
mod hexiam_oidc;
mod hivematrix;
mod hivematrix_browser;
mod native;
mod tenjin;
mod tenjin_cmd;
