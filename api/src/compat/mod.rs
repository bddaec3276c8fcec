//! The routes of other token services, for programs that were written against them.
//!
//! A dialect only translates. It calls the use cases that Quorate's own routes call, and keeps nothing.

mod hexiam;
mod hivematrix;
mod matih;
mod tenjin;

use axum::http::StatusCode;
use quorate_service::Error;
use quorate_service::infra::{Page, PageRequest};
use quorate_service::ops::Health;
use serde_json::{Value, json};

use crate::Api;
use crate::problem::{Asked, Problem};
use crate::router::Routes;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    HiveMatrix,
    Tenjin,
    HexIam,
    Matih,
}

#[derive(Debug, Clone)]
pub struct Compat {
    pub dialects: Vec<Dialect>,
    /// For HiveMatrix and Tenjin, which know of no tenants, and for a sign-in to MATIH that leads to none.
    pub tenant: String,
}

/// A status, a content type and a body.
type ErrorReply = (StatusCode, &'static str, Value);

const JSON: &str = "application/json";
/// A list that a dialect gives whole is refused beyond this many pages.
const MAX_PAGES: usize = 1000;

impl Compat {
    pub(crate) fn public_routes(&self) -> Routes {
        Routes::new()
            .merge(self.only(Dialect::HiveMatrix, hivematrix::routes))
            .merge(self.only(Dialect::Tenjin, tenjin::public_routes))
            .merge(self.only(Dialect::HexIam, hexiam::public_routes))
            .merge(self.only(Dialect::Matih, matih::routes))
    }

    pub(crate) fn admin_routes(&self) -> Routes {
        self.only(Dialect::Tenjin, tenjin::admin_routes).merge(self.only(Dialect::HexIam, hexiam::admin_routes))
    }

    pub(crate) fn document_routes(&self) -> Routes {
        self.only(Dialect::HiveMatrix, hivematrix::document_routes)
    }

    pub(crate) fn health_report(&self, health: &Health) -> Value {
        if self.speaks(Dialect::HiveMatrix) { hivematrix::health_report(health) } else { json!(health) }
    }

    /// The problem in the words of the dialect whose route met it, if any.
    pub(crate) fn error(&self, problem: &Problem, asked: &Asked<'_>) -> Option<ErrorReply> {
        self.dialects.iter().find_map(|dialect| match dialect {
            Dialect::HiveMatrix => hivematrix::error(problem, asked),
            Dialect::Tenjin => tenjin::error(problem, asked),
            Dialect::HexIam => hexiam::error(problem, asked),
            Dialect::Matih => None,
        })
    }

    pub(crate) fn speaks_oauth(&self, path: &str) -> bool {
        self.speaks(Dialect::HexIam) && hexiam::OAUTH_ROUTES.contains(&path)
    }

    fn speaks(&self, dialect: Dialect) -> bool {
        self.dialects.contains(&dialect)
    }

    fn only(&self, dialect: Dialect, routes: fn() -> Routes) -> Routes {
        if self.speaks(dialect) { routes() } else { Routes::new() }
    }
}

/// Every item of a list.
async fn whole<T, F>(api: &Api, fetch: impl Fn(PageRequest) -> F) -> Result<Vec<T>, Error>
where
    F: Future<Output = Result<Page<T>, Error>>,
{
    let (mut items, mut cursor) = (Vec::new(), None);
    for _ in 0..MAX_PAGES {
        let page = fetch(PageRequest { cursor, ..api.service.settings().largest_page() }).await?;
        items.extend(page.items);
        cursor = page.next;
        if cursor.is_none() {
            return Ok(items);
        }
    }
    Err(Error::Invalid("the list is too long to be given whole; Quorate's own route pages it".into()))
}

/// The named members of an object, with null for those that it lacks.
fn pick(object: &Value, names: &[&str]) -> Value {
    names.iter().map(|name| (*name, object[*name].clone())).collect()
}
