//! Paging through lists. A cursor is the position of the last item of the page before, and is opaque to callers.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::Serialize;
use utoipa::ToSchema;

use crate::base::Error;

#[derive(Debug, Default)]
pub struct PageRequest {
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The cursor of the next page, or null on the last.
    pub next: Option<String>,
}

/// How many items a page has.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PageSizes {
    pub usual: usize,
    pub largest: usize,
}

impl<T> Page<T> {
    /// The next page starts after `position`. Without one, this is the last.
    pub(crate) fn ending_at(items: Vec<T>, position: Option<impl std::fmt::Display>) -> Self {
        Self { items, next: position.map(|position| URL_SAFE_NO_PAD.encode(format!("after:{position}"))) }
    }
}

impl PageRequest {
    /// The position after which the page starts; the default position for the first page.
    pub(crate) fn after<P: std::str::FromStr + Default>(&self) -> Result<P, Error> {
        let Some(cursor) = &self.cursor else { return Ok(P::default()) };
        let text = URL_SAFE_NO_PAD.decode(cursor).ok().and_then(|bytes| String::from_utf8(bytes).ok());
        let position = text.and_then(|text| text.strip_prefix("after:")?.parse().ok());
        position.ok_or_else(|| Error::Invalid("cursor: it is not one that this list gave out".into()))
    }

    pub(crate) fn size(&self, sizes: PageSizes) -> Result<usize, Error> {
        let limit = Some(self.limit.unwrap_or(sizes.usual)).filter(|limit| (1..=sizes.largest).contains(limit));
        limit.ok_or_else(|| Error::Invalid(format!("limit: it must be between 1 and {}", sizes.largest)))
    }

    /// Takes one page from `records`, which start after [`Self::after`].
    pub(crate) fn take<R: Clone, P: std::fmt::Display, T>(
        &self,
        sizes: PageSizes,
        mut records: impl Iterator<Item = R>,
        position: impl Fn(R) -> P,
        show: impl Fn(R) -> T,
    ) -> Result<Page<T>, Error> {
        let limit = self.size(sizes)?;
        let page: Vec<R> = records.by_ref().take(limit).collect();
        let last = page.last().filter(|_| page.len() == limit && records.next().is_some());
        let last = last.cloned().map(position);
        Ok(Page::ending_at(page.into_iter().map(show).collect(), last))
    }

    /// Takes the page that starts after the first `skip` of `records`, and counts them all.
    pub(crate) fn take_from<R, T>(
        &self,
        sizes: PageSizes,
        mut records: impl Iterator<Item = R>,
        skip: usize,
        show: impl Fn(R) -> T,
    ) -> Result<(Vec<T>, usize), Error> {
        let (limit, skipped) = (self.size(sizes)?, records.by_ref().take(skip).count());
        let items: Vec<T> = records.by_ref().take(limit).map(show).collect();
        let total = skipped + items.len() + records.count();
        Ok((items, total))
    }
}
