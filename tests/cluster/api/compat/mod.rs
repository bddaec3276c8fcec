//! The routes of HiveMatrix Core, Tenjin and HEX IAM, where they need an import, a restart or several nodes.

mod across;
mod cast;
mod hexiam_oidc;
mod hivematrix;
mod hivematrix_browser;
mod tenjin;
