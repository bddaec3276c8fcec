//! Appends that carry no entry, and only ask whether a member still follows the caller.

use futures_util::{StreamExt, stream};
use quorate_proto::peer::append_reply::Result::Accepted;
use quorate_proto::peer::{AppendReply, AppendRequest};
use quorate_storage::types::{Proto, Vote};
use tonic::Status;

use super::Lane;
use super::links::Link;

impl Link<'_> {
    /// A call that says whether the member had voted for nobody after `vote`, at some moment after its first poll.
    ///
    /// It is a stream of its own with one request, so its reply cannot be an answer to anything earlier.
    pub fn ask_if_following(&self, vote: Vote) -> impl Future<Output = Result<bool, Status>> + use<> {
        let question = AppendRequest { vote: Some(vote.to_proto()), ..AppendRequest::default() };
        let (client, request) = (self.client(Lane::Control), self.request(stream::iter([question])));
        async move {
            // Read to its end, or the stream would be reset.
            let replies: Vec<_> = client?.append(request).await?.into_inner().take(2).collect().await;
            Ok(matches!(replies[..], [Ok(AppendReply { result: Some(Accepted(_)) })]))
        }
    }
}
