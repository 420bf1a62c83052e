# The NHANES study on the 2009-10 cycle. Copy this file, and put the five files beside it from
#   https://wwwn.cdc.gov/Nchs/Data/Nhanes/Public/2009/DataFiles/
# To have them downloaded instead, add that address as base_url and write each file as
#   {url: DEMO_F.xpt, sha256: ...}
# with the checksum that `sha256sum` gives for your copy.
studies:
  nhanes_2009:
    data:
      join: [DEMO_F.xpt, COTNAL_F.xpt, SPX_F.xpt, BMX_F.xpt, MCQ_F.xpt]
      by: SEQN
    id: SEQN
    missing_codes:  # "refused" and "don't know"
      DMDHREDU: [7, 9]
      MCQ010: [7, 9]
    derive:
      cotinine: LBXCOT
      FEV1/FVC: SPXNFEV1 / SPXNFVC
      white: RIDRETH1 == 3
      some_college: DMDHREDU >= 4
      asthma: MCQ010 == 1
    filter: [RIAGENDR == 1, RIDAGEYR >= 40]
    dose: cotinine
    outcome: FEV1/FVC
    covariates: [RIDAGEYR, white, INDFMPIR, some_college, BMXBMI, BMXWAIST, asthma]
    transform: boxcox
    alternative: less
