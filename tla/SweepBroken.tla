---------------------------- MODULE SweepBroken ----------------------------
(* Mistakes that a sweep could make. Each configuration in                 *)
(* configs/SweepBroken puts one in, and TLC must find it.                  *)
EXTENDS Sweep

NoneOpen == {}
AnyFrontend == {used} \cup deposed
NoneSettled == 0
=============================================================================
