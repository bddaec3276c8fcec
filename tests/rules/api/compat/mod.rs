//! The dialects' routes, and what Quorate's own routes gained for them.

mod across;
mod hexiam;
mod hexiam_admin;
mod hexiam_directory;
mod hexiam_oidc;
mod hivematrix_people;
mod matih;
mod native;
mod tenjin_cmd;
