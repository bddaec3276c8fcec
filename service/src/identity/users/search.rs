//! Listing and searching a tenant's users.
//!
//! A part of a name has no index, which would cost every node memory for what is seldom asked. A search passes over the
//! users a slice at a time, and lets other requests in between. When its time is up, the page ends where it has got to.

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use icu_normalizer::ComposingNormalizerBorrowed;
use quorate_domain::model::User;
use quorate_domain::{TenantView, is_blank};
use quorate_raft::Consistency;

use super::{UserInfo, Users};
use crate::base::Error;
use crate::base::input::require;
use crate::infra::{Page, PageRequest};
use crate::state::{Actor, Reader};
use crate::tenancy::TenantAdmin;

/// How many users are looked at without a pause.
const SLICE: usize = 512;
/// For how long one page is searched for.
const PATIENCE: Duration = Duration::from_secs(1);
const MAX_TEXT_BYTES: usize = 256;

/// A user must meet all that are given.
#[derive(Debug, Default)]
pub struct UserFilter {
    /// The whole address, in any spelling. Likewise `username`.
    pub email: Option<String>,
    pub username: Option<String>,
    /// Words, each of which is part of their name, username or address in any case. Or else their id.
    pub search: Option<String>,
    pub email_unproven: Option<bool>,
}

impl Users {
    /// In order of id. A page of a search may be short, or empty, and still have a next.
    pub async fn list(
        &self,
        admin: &TenantAdmin,
        filter: &UserFilter,
        page: &PageRequest,
    ) -> Result<Page<UserInfo>, Error> {
        let text = filter.search.as_deref().unwrap_or_default().trim_matches(is_blank);
        require("search", text.len() <= MAX_TEXT_BYTES, &format!("have at most {MAX_TEXT_BYTES} bytes"))?;
        let words: Vec<_> = text.split_whitespace().map(plain).collect();
        let is_wanted = |user: &User| {
            filter.email_unproven.is_none_or(|wanted| user.email_unproven == wanted)
                && (has_words(user, &words) || user.id == text)
        };
        let (sizes, after) = (self.store.settings().page_sizes(), page.after::<String>()?);
        let (size, id) = (page.size(sizes)?, |user: &User| user.id.clone());

        let is_named = filter.email.is_some() || filter.username.is_some();
        if is_named || (words.is_empty() && filter.email_unproven.is_none()) {
            let read = self.store.read(Consistency::Default, |reader| {
                let (tenant, show) = (reader.tenant(admin.tenant())?, |user| UserInfo::new(reader, user));
                match is_named {
                    true => page.take(sizes, filter.named(tenant).into_iter().filter(|it| is_wanted(it)), id, show),
                    false => page.take(sizes, tenant.users(&after), id, show),
                }
            });
            return read.await;
        }

        let mut found = Vec::new();
        let gather = |user: &User| {
            found.extend(is_wanted(user).then(|| id(user)));
            if found.len() < size { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let reached = self.pass_over(admin, after, Some(self.store.instant() + PATIENCE), gather).await?;
        Ok(Page::ending_at(self.confirm(admin, &found, is_wanted).await?, reached))
    }

    /// By position, those whose address or name holds `text` in any case, with how many there are in all. It passes over
    /// every user, so [`Self::list`] is quicker.
    pub async fn search(
        &self,
        admin: &TenantAdmin,
        text: &str,
        skip: usize,
        page: &PageRequest,
    ) -> Result<(Vec<UserInfo>, usize), Error> {
        let (text, size) = (plain(text), page.size(self.store.settings().page_sizes())?);
        let is_wanted = |user: &User| {
            text.is_empty() || [&user.profile().email, &user.profile().name].iter().any(|it| plain(it).contains(&*text))
        };
        let (mut found, mut total) = (Vec::new(), 0);
        let count = |user: &User| {
            if is_wanted(user) {
                found.extend((total >= skip && found.len() < size).then(|| user.id.clone()));
                total += 1;
            }
            ControlFlow::Continue(())
        };
        self.pass_over(admin, String::new(), None, count).await?;
        Ok((self.confirm(admin, &found, is_wanted).await?, total))
    }

    /// Visits the users whose ids come after `after`. Gives the id at which it stopped, unless that was the last.
    async fn pass_over(
        &self,
        admin: &TenantAdmin,
        mut after: String,
        deadline: Option<Instant>,
        mut visit: impl FnMut(&User) -> ControlFlow<()> + Send,
    ) -> Result<Option<String>, Error> {
        // From here on, this node's own state has every user who was there when the request came.
        self.store.read(Consistency::Quorum, |_| Ok(())).await?;
        loop {
            let _turn = self.searching.lock().await;
            tokio::task::yield_now().await;
            let slice = |reader: &Reader<'_>| {
                let mut users = reader.view.tenant(admin.tenant())?.users(&after);
                let (mut last, mut has_enough) = (None, false);
                for user in users.by_ref().take(SLICE) {
                    (last, has_enough) = (Some(user), visit(user).is_break());
                    if has_enough {
                        break;
                    }
                }
                users.next().and(last).map(|last| (last.id.clone(), has_enough))
            };
            let Some((last, has_enough)) = self.store.peek(slice) else { return Ok(None) };
            if has_enough || deadline.is_some_and(|deadline| self.store.instant() >= deadline) {
                return Ok(Some(last));
            }
            after = last;
        }
    }

    /// Those of the users who are still wanted on consistent state, if the admin is still signed in.
    async fn confirm(
        &self,
        admin: &TenantAdmin,
        ids: &[String],
        is_wanted: impl Fn(&User) -> bool + Sync,
    ) -> Result<Vec<UserInfo>, Error> {
        let read = self.store.read(Consistency::Default, |reader| {
            reader.view.needs_latest();
            let tenant = admin.caller(reader).and_then(|_| reader.tenant(admin.tenant()))?;
            let users = ids.iter().filter_map(|id| tenant.user(id)).filter(|user| is_wanted(user));
            Ok(users.map(|user| UserInfo::new(reader, user)).collect())
        });
        read.await
    }
}

impl UserFilter {
    /// The one user who has each of the names that are given. Only an address has an at sign.
    fn named<'a>(&self, tenant: TenantView<'_, 'a>) -> Option<&'a User> {
        let names = [(&self.email, true), (&self.username, false)].into_iter();
        let mut users = names.filter_map(|(name, is_address)| {
            name.as_ref().map(|name| tenant.user_named(name).filter(|_| name.contains('@') == is_address))
        });
        let first = users.next()??;
        users.all(|other| other.is_some_and(|other| other.id == first.id)).then_some(first)
    }
}

fn has_words(user: &User, words: &[Cow<'_, str>]) -> bool {
    let profile = user.profile();
    let fields = [&profile.email, &profile.name, &profile.username];
    words.iter().all(|word| fields.iter().any(|field| plain(field).contains(&**word)))
}

/// The same whatever the case and the Unicode form. A sigma that ends a part need not end the word.
fn plain(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        ComposingNormalizerBorrowed::new_nfc().normalize(text).to_lowercase().replace('ς', "σ").into()
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        text.to_ascii_lowercase().into()
    } else {
        text.into()
    }
}
