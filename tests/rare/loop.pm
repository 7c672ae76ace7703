// A job goes round a retry loop some hundred times. Each round may breach a barrier, and a breach is mostly mended.
dtmc

const double breach = 1e-6;

module Job
  step : [0..3];   // trying, checking, waiting, done
  broken : [0..3];
  [] step = 0 & broken < 3 -> breach : (broken' = broken + 1) + (1 - breach) : (step' = 1);
  [] step = 1 -> 0.99 : (step' = 2) + 0.01 : (step' = 3);
  [] step = 2 -> 0.95 : (step' = 0) + 0.05 : (step' = 0) & (broken' = 0);
endmodule

label "failed" = broken = 3;

rewards "breaches"
  [] step = 1 & broken = 2 : 1;
endrewards
