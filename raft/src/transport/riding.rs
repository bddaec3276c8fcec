//! Lets the news of a commit ride on the next entry.
//!
//! openraft tells each member of each commit in an append with no entry, which the member answers. On a busy leader
//! that is half of all messages, and each is followed at once by an entry that says the same.

use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use quorate_proto::peer::AppendRequest;
use tokio::time::timeout;

/// In case the entry that was expected does not come.
const LONGEST_WAIT: Duration = Duration::from_millis(2);

/// Leaves out an empty append if another from the same place in the log follows it, whose reply then answers both. It
/// waits for that only while `expects_entry`.
pub(super) fn without_bare_commits(
    appends: impl Stream<Item = AppendRequest> + Unpin,
    expects_entry: impl Fn() -> bool,
) -> impl Stream<Item = AppendRequest> {
    stream::unfold((appends.fuse(), None, expects_entry), async |(mut appends, kept, expects_entry)| {
        let append: AppendRequest = match kept {
            Some(kept) => kept,
            None => appends.next().await?,
        };
        let mut next = None;
        if append.entries.is_empty() && expects_entry() {
            next = timeout(LONGEST_WAIT, appends.next()).await.ok().flatten();
        }
        let successor = next.take_if(|next| (next.vote, next.previous) == (append.vote, append.previous));
        Some((successor.unwrap_or(append), (appends, next, expects_entry)))
    })
}

#[cfg(test)]
mod tests {
    use quorate_proto::peer::Entry;
    use quorate_proto::storage::LogId;

    use super::*;

    fn append(after: u64, entries: usize) -> AppendRequest {
        let previous = Some(LogId { index: after, ..LogId::default() });
        AppendRequest { previous, entries: vec![Entry::default(); entries], ..AppendRequest::default() }
    }

    #[tokio::test]
    async fn an_empty_append_is_left_out_only_for_one_that_takes_its_place() {
        let all = [append(1, 1), append(2, 0), append(2, 1), append(3, 0), append(1, 0), append(9, 0)];
        let sent = async |expects_entry| {
            // It does not end, so the last goes out only once its wait is over.
            let appends = stream::iter(all.clone()).chain(stream::pending());
            let count = all.len() - usize::from(expects_entry);
            without_bare_commits(appends, || expects_entry).take(count).collect::<Vec<_>>().await
        };
        assert_eq!(sent(false).await, all);
        assert_eq!(sent(true).await, [&all[..1], &all[2..]].concat());
    }
}
