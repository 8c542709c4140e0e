module.exports = {
  networks: {
    hardhat: {
      accounts: [],
      blockGasLimit: 30_000_000,
      allowBlocksWithSameTimestamp: true,
      initialDate: process.env.GENESIS_DATE, // so that a restart makes the same first block
      throwOnTransactionFailures: false,
    },
  },
};
