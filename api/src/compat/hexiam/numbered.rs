//! Pages that are asked for by number.

use quorate_service::infra::PageRequest;
use serde_json::{Value, json};

use crate::Api;
use crate::extract::Params;
use crate::problem::Problem;

pub(super) struct Numbered {
    /// From 1.
    page: usize,
    pub size: usize,
}

impl Numbered {
    pub fn read(api: &Api, query: &mut Params, usual_size: usize) -> Result<Self, Problem> {
        let mut number = |name: &str, default: usize| {
            let given = query.optional(name)?.map_or(Some(default), |text| text.parse().ok()).filter(|it| *it > 0);
            given.ok_or_else(|| Problem::invalid(format!("{name}: it must be a whole number above zero")))
        };
        let largest = api.service.settings().max_page_size;
        let (page, size) = (number("page", 1)?, number("page_size", usual_size.min(largest))?);
        if size > largest {
            return Err(Problem::invalid(format!("page_size: it must be between 1 and {largest}")));
        }
        Ok(Self { page, size })
    }

    /// How many items come before it.
    pub fn skip(&self) -> usize {
        (self.page - 1).saturating_mul(self.size)
    }

    pub fn request(&self) -> PageRequest {
        PageRequest { limit: Some(self.size), cursor: None }
    }

    pub fn describe(&self, total: usize) -> Value {
        json!({ "page": self.page, "page_size": self.size, "total_items": total, "total_pages": total.div_ceil(self.size) })
    }
}
