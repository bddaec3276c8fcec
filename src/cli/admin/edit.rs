//! A change that is worked out from what is there, and so must not land on anything else.

use std::sync::Once;

use reqwest::{Method, StatusCode};
use serde_json::Value;

use super::{Admin, Call, Error};
use crate::cli::console;

/// One admin wins each round, so this many can change a resource at once.
const ATTEMPTS: usize = 10;

impl Admin {
    /// Reads the resource, and sends what `change` makes of it with `If-Match`. If someone else has changed it
    /// meanwhile, it starts over. For a `PUT`, a resource that does not exist yet is null.
    pub async fn edit<E: From<Error>>(
        &self,
        method: Method,
        path: &[&str],
        mut change: impl FnMut(&Value) -> Result<Value, E>,
    ) -> Result<Value, E> {
        let mut is_upgraded = true;
        for _ in 0..ATTEMPTS {
            let old = if method == Method::PUT { self.find(path).await? } else { self.get(path).await? };
            let (body, if_match) = (change(&old)?, old["etag"].as_str().filter(|_| is_upgraded));
            match self.call(Call { body: Some(&body), if_match, ..Call::new(method.clone(), path) }).await {
                Err(error) if error.is(StatusCode::PRECONDITION_FAILED) => {}
                // It is read once more, since a question may have waited for long.
                Err(Error::Refused { code, .. }) if code == "upgrade_pending" && if_match.is_some() => {
                    is_upgraded = false;
                }
                Ok(new) if if_match.is_none() && !old.is_null() => {
                    warn_of_no_condition();
                    return Ok(new);
                }
                outcome => return Ok(outcome?),
            }
        }
        Err(Error::Contended(ATTEMPTS).into())
    }
}

fn warn_of_no_condition() {
    static WARNED: Once = Once::new();
    let warning = "until every member is upgraded, this can overwrite what another admin changed at the same moment";
    WARNED.call_once(|| console::complain("warning", warning));
}
