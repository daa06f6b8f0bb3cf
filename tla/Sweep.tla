------------------------------- MODULE Sweep -------------------------------
(***************************************************************************)
(* Orphaned rowsets are removed while their backend runs, and no others.   *)
(*                                                                         *)
(* A backend numbers its rowsets. One is open until its group has ended,   *)
(* or its writer has abandoned it. A refused group is written again, so it *)
(* may have several, and a late copy of any of its commits may still land. *)
(* Heartbeats say up to which number none is open. The frontend removes    *)
(* those that it does not use, once it has confirmed that it still leads.  *)
(*                                                                         *)
(* Messages may be lost, repeated and reordered. A new epoch settles all   *)
(* of the last one's rowsets, which Carpool.tla's fence makes safe.        *)
(***************************************************************************)
EXTENDS Naturals

CONSTANT MaxRowsets

VARIABLES named,    \* how many rowsets the backend has named
          open,
          group,    \* the number of the group that it is committing
          commits,  \* all that were ever sent, as <<group, rowset>>
          beats,    \* what all heartbeats ever sent have said
          mark,     \* the newest group that is committed
          used,     \* the rowsets that the leader's table has
          deposed,  \* what earlier leaders still believe it to have
          files

backend == <<named, open, group>>
frontends == <<mark, used, deposed>>
vars == <<backend, commits, beats, frontends, files>>

Init ==
    /\ named = 0 /\ open = {} /\ group = 1 /\ commits = {} /\ beats = {}
    /\ mark = 0 /\ used = {} /\ deposed = {} /\ files = {}

Write == named < MaxRowsets /\ named' = named + 1 /\ files' = files \cup {named'}

StaysOpen == open

WriteAndSend ==
    /\ Write /\ open' = StaysOpen \cup {named'} /\ commits' = commits \cup {<<group, named'>>}
    /\ UNCHANGED <<group, beats, frontends>>

WriteAndAbandon == Write /\ UNCHANGED <<open, group, commits, beats, frontends>>

Commit == \E c \in commits :
    /\ c[1] > mark /\ mark' = c[1] /\ used' = used \cup {c[2]}
    /\ UNCHANGED <<backend, commits, beats, deposed, files>>

Finish ==
    /\ mark = group /\ group' = group + 1 /\ open' = {}
    /\ UNCHANGED <<named, commits, beats, frontends, files>>

Settled == CHOOSE n \in 0..named : (\A r \in open : n < r) /\ (n = named \/ n + 1 \in open)

Heartbeat == beats' = beats \cup {Settled} /\ UNCHANGED <<backend, commits, frontends, files>>

Depose == deposed' = deposed \cup {used} /\ UNCHANGED <<backend, commits, beats, mark, used, files>>

\* Only the leader's confirmation succeeds.
Confirmed == {used}

Sweep == \E said \in beats, known \in Confirmed :
    /\ files' = {r \in files : r > said \/ r \in known}
    /\ UNCHANGED <<backend, commits, beats, frontends>>

Next == WriteAndSend \/ WriteAndAbandon \/ Commit \/ Finish \/ Heartbeat \/ Depose \/ Sweep

Spec == Init /\ [][Next]_vars /\ WF_vars(Commit) /\ WF_vars(Finish) /\ WF_vars(Heartbeat) /\ WF_vars(Sweep)

-----------------------------------------------------------------------------

Durable == used \subseteq files

Live == <>[](files = used)
=============================================================================
